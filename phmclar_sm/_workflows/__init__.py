"""Jobs that fit many models: order selection and backtests.

A backtest has three stages. ``origins`` decides which forecast origins there are.
``information_sets`` says what is known at an origin, from the ``releases`` of the values and the
``label_schedule``. ``origin_forecasts`` fits a model there and forecasts, and ``ensemble_nowcasts``
does the like for an ensemble. ``backtest_tables`` then arranges the output for the user.
"""
