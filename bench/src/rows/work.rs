//! The kinds of work that are measured by their rate, each as the side that a cluster takes in the rounds.

use std::fmt;

use quorate_harness::Tokens;

use super::supply::Supply;
use crate::cluster::{self, Filled, pids, writers};
use crate::options::Options;
use crate::requests::{self, Protocol, Requests, grpc};
use crate::rounds::Side;
use crate::{Error, metrics};

#[derive(Clone, Copy)]
pub enum Work {
    Validate(Protocol),
    Introspect,
    ClientCredentials,
    OpenSession(Protocol),
    Refresh(Protocol),
    Revoke(Protocol),
}

impl Work {
    /// That of a row, if it is one of these.
    pub fn named(row: &str) -> Option<Self> {
        let (name, protocol) = row.strip_suffix("-grpc").map_or((row, Protocol::Http), |name| (name, Protocol::Grpc));
        Some(match name {
            "validate" => Self::Validate(protocol),
            "introspect" => Self::Introspect,
            "client-credentials" => Self::ClientCredentials,
            "open-session" => Self::OpenSession(protocol),
            "refresh" => Self::Refresh(protocol),
            "revoke" => Self::Revoke(protocol),
            _ => return None,
        })
    }

    /// How many sessions' tokens it needs.
    pub fn tokens(self, options: &Options) -> usize {
        if matches!(self, Self::Refresh(_) | Self::Revoke(_)) { options.sessions } else { options.tokens() }
    }

    /// Reads go to one follower, which has seen their tokens.
    pub async fn side<'a>(self, filled: &'a Filled, options: &'a Options) -> Result<Side<'a>, Error> {
        let (Filled { cluster, sessions }, name) = (filled, self.to_string());
        let reads = match self {
            Self::Validate(protocol) => protocol.choose(requests::validate(sessions), grpc::validate(sessions)),
            Self::Introspect => requests::introspect(sessions.iter().map(|session| &session.access_token)),
            Self::ClientCredentials => requests::client_credentials(),
            Self::OpenSession(protocol) => {
                let requests = protocol.choose(requests::open_session(), grpc::open_session());
                let servers = writers(cluster, options.writes_to).await;
                return Ok(Side::repeating(name, pids(cluster), servers, requests, options));
            }
            Self::Refresh(it) => {
                return Ok(self.spending(filled, options, it.choose(requests::refresh, grpc::refresh)));
            }
            Self::Revoke(it) => return Ok(self.spending(filled, options, it.choose(requests::revoke, grpc::revoke))),
        };
        let follower = cluster.follower().await.address();
        requests::validate(sessions).send_each(follower).await?;
        Ok(Side::repeating(name, pids(cluster), vec![follower], reads, options))
    }

    /// For work that uses a session up.
    fn spending<'a>(self, filled: &'a Filled, options: &'a Options, make: fn(&[Tokens]) -> Requests) -> Side<'a> {
        let Filled { cluster, sessions } = filled;
        let mut supply = Supply::new(cluster, options, make, sessions);
        Side::new(self.to_string(), pids(cluster), async move |period| {
            supply.top_up(period).await?;
            let servers = cluster::writers(cluster, options.writes_to).await;
            match self {
                Self::Revoke(_) => metrics::confirm_revocations(cluster, supply.spend(&servers, period)).await,
                _ => supply.spend(&servers, period).await,
            }
        })
    }
}

impl fmt::Display for Work {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Validate(protocol) => write!(f, "Validate, {protocol}"),
            Self::Introspect => f.write_str("Introspect"),
            Self::ClientCredentials => f.write_str("Client credentials"),
            Self::OpenSession(protocol) => write!(f, "Open a session, {protocol}"),
            Self::Refresh(protocol) => write!(f, "Refresh, {protocol}"),
            Self::Revoke(protocol) => write!(f, "Revoke, {protocol}"),
        }
    }
}
