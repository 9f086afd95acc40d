"""A FID as damped exponentials: Hankel and Padé algebra."""
