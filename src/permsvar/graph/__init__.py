"""The result: edges, effects, forecasts, saving and exports."""
