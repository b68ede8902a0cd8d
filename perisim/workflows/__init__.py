"""What each public function does."""
