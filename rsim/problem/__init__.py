"""The plain types that describe a problem. Nothing here simulates or solves."""
