"""One fitting function a method: `fit_x(job) -> Fitted`."""
