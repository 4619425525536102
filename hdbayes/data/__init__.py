"""Files to a `Study`; transforms; the bundled study."""
