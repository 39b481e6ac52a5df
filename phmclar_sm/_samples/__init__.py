"""The modelled rows as arrays, in memory or in partitions on a cluster."""
