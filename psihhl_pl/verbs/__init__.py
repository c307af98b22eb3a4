"""The functions that users call. Each is thin: it checks its arguments and joins the layers below."""
