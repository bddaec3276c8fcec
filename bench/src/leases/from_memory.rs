//! The share of validations that no node was asked about.
//!
//! It is counted at the nodes, so it costs a service nothing and does not take a library's word.

use std::cell::Cell;

use quorate_harness::Cluster;

use crate::Error;
use crate::figures::Figures;
use crate::metrics::{self, VALIDATIONS_BY_HTTP, VALIDATIONS_BY_SOCKET};

pub struct FromMemory<'a> {
    cluster: &'a Cluster,
    validations: Cell<usize>,
    asked: Cell<usize>,
}

impl<'a> FromMemory<'a> {
    /// Fails unless the nodes count a question by HTTP, since a series that is absent would read as all from memory.
    pub async fn new(cluster: &'a Cluster, token: &str) -> Result<Self, Error> {
        let before = questions(cluster).await?;
        cluster.leader().await.validate(token).await.map_err(|failure| format!("a token is not valid: {failure:?}"))?;
        if questions(cluster).await? == before {
            return Err(format!("the nodes do not count {VALIDATIONS_BY_HTTP}").into());
        }
        Ok(Self { cluster, validations: Cell::new(0), asked: Cell::new(0) })
    }

    /// Runs `work`, which shows a service so many tokens for the first time. Each must be counted on a socket.
    pub async fn prime<T>(&self, tokens: usize, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let before = metrics::total(self.cluster, VALIDATIONS_BY_SOCKET).await?;
        let value = work.await?;
        let asked = metrics::total(self.cluster, VALIDATIONS_BY_SOCKET).await? - before;
        if asked < tokens {
            return Err(format!("only {asked} of {tokens} new tokens were asked about under a lease").into());
        }
        Ok(value)
    }

    /// Counts a turn in which each reply is one validation.
    pub async fn count(&self, turn: impl Future<Output = Result<Figures, Error>>) -> Result<Figures, Error> {
        let before = questions(self.cluster).await?;
        let figures = turn.await?;
        self.asked.set(self.asked.get() + questions(self.cluster).await? - before);
        self.validations.set(self.validations.get() + figures.replies);
        Ok(figures)
    }

    pub fn describe(&self) -> String {
        describe(self.validations.get(), self.asked.get())
    }
}

pub fn describe(validations: usize, asked: usize) -> String {
    format!("{:.2}% ({asked} of {validations} asked a node)", 100.0 - 100.0 * asked as f64 / validations as f64)
}

async fn questions(cluster: &Cluster) -> Result<usize, Error> {
    Ok(metrics::total(cluster, VALIDATIONS_BY_SOCKET).await? + metrics::total(cluster, VALIDATIONS_BY_HTTP).await?)
}
