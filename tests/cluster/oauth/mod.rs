//! OAuth across nodes: the JWKS, token exchange and what is single-use. The grants that `tokens` rests on are tested there.

mod discovery;
mod exchange;
mod single_use;
mod upgrade;
