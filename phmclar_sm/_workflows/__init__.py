"""Jobs that fit many models: order selection and backtests.

A backtest has three stages, each in its own module. ``origins`` decides which forecast origins
there are, ``information_sets`` what is known at an origin, and ``origin_forecasts`` fits and
forecasts there. ``backtest_tables`` then arranges the output for the user.
"""
