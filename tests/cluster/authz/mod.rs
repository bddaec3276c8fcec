//! Checks of policies, across nodes.

mod checks;
