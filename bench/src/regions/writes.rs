//! Writes across regions: with every node up, and then just after a lease holder has died.

use std::cell::Cell;
use std::time::{Duration, Instant};

use quorate_harness::{Failure, Node, Tokens, refused};
use serde_json::json;

use super::table::{Goal, Table};
use super::{LEASE, Roles};
use crate::Error;
use crate::generators::closed_loop::Sample;

/// Of each kind, with every node up.
const REVOCATIONS: usize = 15;
const REVOCATIONS_AFTER_THE_FIRST: usize = 8;

/// Sessions that were opened and then refreshed, and how long each step took.
#[derive(Default)]
struct Opened {
    sessions: Vec<Tokens>,
    opens: Vec<Duration>,
    refreshes: Vec<Duration>,
}

pub async fn measure(roles: &Roles<'_>, table: &Table) -> Result<(), Error> {
    let Roles { leader, follower, learner, victim } = *roles;
    let needed = 2 * REVOCATIONS + 1 + REVOCATIONS_AFTER_THE_FIRST;
    let Opened { mut sessions, opens, refreshes } = open_until(follower, "early", |count| count == needed).await?;
    let (opens, refreshes) = (Sample::of_series(opens)?, Sample::of_series(refreshes)?);
    table.row("open via a follower", &opens, None, Goal::None);
    table.row("refresh via a follower", &refreshes, None, Goal::None);

    let mut revocations = async |node, count| revoke(node, learner, sessions.split_off(sessions.len() - count)).await;
    let usual = Goal::Revocation { plus: Duration::ZERO };
    table.row("revoke via a follower", &revocations(follower, REVOCATIONS).await?, None, usual);
    table.row("revoke via the leader", &revocations(leader, REVOCATIONS).await?, None, usual);

    victim.kill();
    let revoked = Cell::new(false);
    let first = async { revocations(follower, 1).await.inspect(|_| revoked.set(true)) };
    let (first, meanwhile) = tokio::try_join!(first, open_until(follower, "late", |_| revoked.get()))?;
    table.row("holder killed: first revocation", &first, None, Goal::Revocation { plus: LEASE });
    for (name, series, usual) in [("open", meanwhile.opens, opens), ("refresh", meanwhile.refreshes, refreshes)] {
        let goal = Goal::Undelayed { usual: usual.percentile(99) };
        table.row(&format!("holder killed: {name} meanwhile"), &Sample::of_series(series)?, None, goal);
    }
    let later = revocations(follower, REVOCATIONS_AFTER_THE_FIRST).await?;
    table.row("holder killed: next revocations", &later, None, usual);
    Ok(())
}

async fn open_until(node: &Node, group: &str, enough: impl Fn(usize) -> bool) -> Result<Opened, Error> {
    let mut opened = Opened::default();
    while !enough(opened.sessions.len()) {
        let request = json!({ "subject": format!("{group}-{}", opened.sessions.len()) });
        let session = timed(&mut opened.opens, node.try_open_session(request)).await?;
        opened.sessions.push(timed(&mut opened.refreshes, node.refresh(&session)).await?);
    }
    Ok(opened)
}

/// A revocation counts only if `witness` then refuses the token.
async fn revoke(node: &Node, witness: &Node, sessions: Vec<Tokens>) -> Result<Sample, Error> {
    let mut latencies = Vec::new();
    for session in sessions {
        timed(&mut latencies, node.revoke_session(&session)).await?;
        let verdict = witness.validate(&session.access_token).await;
        if verdict != refused("revoked") {
            return Err(format!("{} answered {verdict:?} for a revoked token", witness.name()).into());
        }
    }
    Sample::of_series(latencies)
}

async fn timed<T>(latencies: &mut Vec<Duration>, call: impl Future<Output = Result<T, Failure>>) -> Result<T, Error> {
    let asked = Instant::now();
    let value = call.await.map_err(|failure| format!("a write failed: {failure:?}"))?;
    latencies.push(asked.elapsed());
    Ok(value)
}
