"""Long simulation studies, kept out of the tests."""
