"""What commit 09b5b1a wrote and offered, which every later version must honour."""
