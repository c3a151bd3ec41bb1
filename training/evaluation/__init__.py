"""Hold units out, forecast them as a gateway would, and judge the forecasts."""
