"""Material for teachers. None of it goes into the wheel that students install."""
