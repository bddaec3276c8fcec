//! Asking every member for what only it knows. `ops::Diagnostics` answers.

use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::store::Store;
use crate::base::{Error, Secret};
use crate::infra::Search;

/// What nodes ask each other, as JSON. Kinds and fields may be added, but none may change its meaning.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PeerQuery {
    Activity(Search),
    Settings,
    Vitals,
    Holders { only_slow: bool },
    Verdict { tenant: String, token: Secret },
}

impl Store {
    /// Each member's name, in order, with its answer if that came in time.
    pub async fn query_peers<T: DeserializeOwned>(
        &self,
        query: &PeerQuery,
        patience: Duration,
    ) -> Result<Vec<(String, Option<T>)>, Error> {
        let query = serde_json::to_vec(query).map_err(|_| Error::Internal("a peer query could not be encoded"))?;
        let mut answers = self.node().query_peers(query.into(), patience).await;
        answers.sort_by(|(one, _), (other, _)| one.cmp(other));
        let read = |answer: Bytes| serde_json::from_slice(&answer).ok();
        Ok(answers.into_iter().map(|(name, answer)| (name, answer.and_then(read))).collect())
    }
}
