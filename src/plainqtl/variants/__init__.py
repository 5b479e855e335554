"""From a reader's blocks to variants that are filtered, counted and named."""
