def without_progress(outputs):
    """A cell's outputs but for progress bars, which show only when the work takes long enough."""
    return [output for output in outputs if "<progress" not in output.get("data", {}).get("text/html", "")]
