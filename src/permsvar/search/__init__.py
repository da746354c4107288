"""Order search, edge selection and confidence."""
