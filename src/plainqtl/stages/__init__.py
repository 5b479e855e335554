"""One public function per command: read, compute, write."""
