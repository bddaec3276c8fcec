//! Asking Sentinels where the primary is.
//!
//! The `redis` crate's own client asks one after another and believes the first. Here all are asked at once, so that a
//! silent one costs little, and the newest configuration wins, so that one that was cut off cannot mislead.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::{Client, ConnectionAddr};

use super::{Failure, connect};

/// How long the others have, once one has answered.
const STRAGGLERS: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(super) struct Sentinels {
    pub clients: Vec<Client>,
    /// What they call the primary.
    pub name: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Primary {
    /// It rises with each failover.
    epoch: u64,
    host: String,
    port: u16,
}

impl Sentinels {
    /// The caller bounds this in time.
    pub async fn primary(&self) -> Result<Primary, Failure> {
        let mut asked: FuturesUnordered<_> = self.clients.iter().map(|client| self.ask(client)).collect();
        let mut cause = Failure::Timeout;
        let mut newest = loop {
            match asked.next().await {
                Some(Ok(primary)) => break primary,
                Some(Err(failure)) => cause = failure,
                None => return Err(Failure::NoPrimary(cause.into())),
            }
        };
        let rest = async {
            while let Some(answer) = asked.next().await {
                if let Some(primary) = answer.ok().filter(|primary| primary.epoch > newest.epoch) {
                    newest = primary;
                }
            }
        };
        let _ = tokio::time::timeout(STRAGGLERS, rest).await;
        Ok(newest)
    }

    async fn ask(&self, sentinel: &Client) -> Result<Primary, Failure> {
        // The first has an address too, but it is the old one until the failover has ended.
        let mut questions = redis::pipe();
        questions.cmd("SENTINEL").arg("MASTER").arg(&self.name);
        questions.cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(&self.name);
        let answers = questions.query_async(&mut connect(sentinel).await?).await;
        let (state, (host, port)): (HashMap<String, String>, _) =
            answers.map_err(|error| Failure::new(&error, Failure::Lost))?;
        Ok(Primary { epoch: state.get("config-epoch").and_then(|epoch| epoch.parse().ok()).unwrap_or(0), host, port })
    }
}

impl Primary {
    pub fn replaces(&self, other: &Self) -> bool {
        self.epoch >= other.epoch && (&self.host, self.port) != (&other.host, other.port)
    }

    /// A client like `server`, for this address.
    pub fn client(&self, server: &Client) -> Result<Client, Failure> {
        let (info, mut address) = (server.get_connection_info().clone(), server.get_connection_info().addr().clone());
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut address {
            (*host, *port) = (self.host.clone(), self.port);
        }
        Client::open(info.set_addr(address)).map_err(|error| Failure::new(&error, Failure::Unreachable))
    }
}
