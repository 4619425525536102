"""What every layer shares. Nothing here is public unless `hdbayes` re-exports it."""
