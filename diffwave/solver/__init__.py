"""From a case to arrays, and from one state to the next. It knows nothing of files or plots."""
