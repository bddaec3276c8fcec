//! What sends the load. Rates come from [`wrk`] and [`h2load`]; the others do what those cannot.

pub mod closed_loop;
pub mod h2load;
pub mod open_loop;
pub mod wrk;

/// The connections that the generator for the server at `index` has.
fn share(connections: usize, servers: usize, index: usize) -> usize {
    (connections + index) / servers
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_connection_is_lost_in_sharing() {
        assert_eq!([0, 1, 2].map(|index| super::share(64, 3, index)), [21, 21, 22]);
    }
}
