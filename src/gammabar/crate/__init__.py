"""Results packed for a journal as an RO-Crate, and the check that a crate is unaltered."""
