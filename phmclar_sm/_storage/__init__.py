"""What pickles and results files hold, and the migrations from earlier releases."""
