//! `quorate audit`.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::Outcome;
use crate::cli::admin::Connection;
use crate::cli::progress::Progress;
use crate::cli::report::Report;
use crate::cli::{console, table};

const COLUMNS: &[&str] = &["at", "actor", "kind", "target", "outcome", "suspicious", "address"];
const ACTIVITY: &[&str] = &["subject", "impersonator_id", "resource", "action", "allowed"];

/// Search the audit trail, newest first
#[derive(clap::Args)]
pub struct Arguments {
    /// An RFC 3339 time, a date (its start in UTC), or how long ago, such as 2h
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<String>,
    /// As --since
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<String>,
    /// operator:NAME, client:ID, system or anonymous
    #[arg(long)]
    actor: Option<String>,
    /// Such as key.rotate
    #[arg(long)]
    kind: Option<String>,
    /// What was acted on, such as the id of a client, a policy or an impersonation
    #[arg(long)]
    target: Option<String>,
    /// Search this tenant's part, with the sign-ins and decisions that each node has recorded
    #[arg(long)]
    tenant: Option<String>,
    /// Only what is about this subject, who may be a user by id, address or username
    #[arg(long, requires = "tenant")]
    subject: Option<String>,
    /// The most events to show
    #[arg(long, default_value = "100", value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let (admin, limit) = (self.connection.admin()?, self.limit as usize);
        let Self { since, until, actor, kind, target, subject, .. } = self;
        let filters = [
            ("since", since),
            ("until", until),
            ("actor", actor),
            ("kind", kind),
            ("target", target),
            ("subject", subject),
        ];
        let filters: Vec<_> = filters.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let (path, columns) = match &self.tenant {
            Some(tenant) => (vec!["tenants", tenant, "audit"], [COLUMNS, ACTIVITY].concat()),
            None => (vec!["admin", "audit"], COLUMNS.to_vec()),
        };
        let (mut events, mut gaps) = (Vec::new(), BTreeSet::new());
        let gather = |more: Vec<Value>, page: &Value| {
            events.extend(more);
            gaps.extend(gaps_in(page));
            ControlFlow::Continue(())
        };
        // One more than is shown tells whether any are left out.
        Progress::during("searching", admin.walk(&path, &filters, limit.saturating_add(1), gather)).await?;
        let left_out = events.drain(limit.min(events.len())..).count() > 0;
        self.report.list(events, &columns)?;
        gaps.iter().for_each(|gap| console::complain("warning", gap));
        if left_out {
            console::complain("note", "there are older events; raise --limit to see them");
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Each node keeps its own activity, and only for so long.
fn gaps_in(page: &Value) -> impl Iterator<Item = String> {
    let silent = page["unanswered"].as_array().into_iter().flatten().map(table::cell);
    let rotated = page["complete_since"].as_str().map(|time| format!("some activity from before {time} is gone"));
    silent.map(|name| format!("{name} did not answer, so its activity is missing")).chain(rotated)
}

/// Gives RFC 3339. Whether a time that starts with a date is well formed is for the server to say.
fn moment(text: &str) -> Result<String, &'static str> {
    let midnight = |date: &str| Some(format!("{date}T00:00:00Z")).filter(|time| humantime::parse_rfc3339(time).is_ok());
    let ago = |span: Duration| SystemTime::now().checked_sub(span).filter(|time| *time >= SystemTime::UNIX_EPOCH);
    let whole = || text.get(..10).and_then(midnight).map(|_| text.to_owned());
    let relative = || Some(humantime::format_rfc3339_seconds(ago(humantime::parse_duration(text).ok()?)?).to_string());
    midnight(text).or_else(whole).or_else(relative).ok_or("it is not like 2030-01-31T08:00:00Z, 2030-01-31 or 2h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_is_a_time_a_date_or_an_age() {
        assert_eq!(moment("2030-01-31").unwrap(), "2030-01-31T00:00:00Z");
        assert_eq!(moment("2030-01-31T08:00:00+02:00").unwrap(), "2030-01-31T08:00:00+02:00");
        assert!(moment("2h").unwrap() < moment("1h").unwrap());
        for text in ["01/02/2030", "2030-13-01", "9999years", "2030", ""] {
            assert!(moment(text).is_err(), "{text}");
        }
    }
}
