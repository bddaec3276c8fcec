//! What sends the load. Rates come from [`wrk`] and [`grpc`]; the others do what those cannot.

pub mod closed_loop;
mod grpc;
pub mod open_loop;
pub mod wrk;

use std::net::SocketAddr;
use std::time::Duration;

use crate::Error;
use crate::figures::Figures;
use crate::options::Options;
use crate::requests::Requests;

/// Loads `servers` for a period, by the requests' own protocol. `pids` are the processes whose CPU time is counted.
pub async fn run(
    requests: &mut Requests,
    servers: &[SocketAddr],
    options: &Options,
    pids: &[u32],
    period: Duration,
) -> Result<Figures, Error> {
    match requests.method {
        Some(method) => grpc::run(requests, method, servers, options, pids, period).await,
        None => wrk::run(requests, servers, options.connections, pids, period).await,
    }
}

/// What the part at `index` gets when `total` is shared among `parts`.
fn share(total: usize, parts: usize, index: usize) -> usize {
    (total + index) / parts
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_connection_is_lost_in_sharing() {
        assert_eq!([0, 1, 2].map(|index| super::share(64, 3, index)), [21, 21, 22]);
    }
}
