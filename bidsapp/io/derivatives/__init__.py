"""What tractpath stores in its output folder, and reads back."""
