//! `quorate cluster`.

use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{Admin, Connection};
use crate::cli::progress::Progress;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::node::settings::value::{HostPort, Name, Value as _};

const MEMBER: &[&str] = &[
    "name",
    "role",
    "address",
    "applied",
    "healthy",
    "version",
    "permanent_learner",
    "region",
    "holders",
    "conditions",
];
const VITALS: &[&str] = &["name", "health", "lease", "requests", "failures", "live_sessions"];
const HOLDER: &[&str] =
    &["member", "client_id", "name", "address", "state", "suspended_for", "delays", "last_delay_ms", "last_delay_at"];

/// Show and change the members of the cluster
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the leader and every member, and name any service that delays revocations
    Status,
    /// Ask each member for its health, its read lease and its counts of requests and sessions
    Vitals,
    /// List the processes that hold service leases
    Holders,
    /// Remove a member, which then stops itself
    Remove { name: String },
    /// Change the address at which other members dial one
    SetAddress {
        name: String,
        #[arg(value_name = "HOST:PORT", value_parser = |text: &str| HostPort::parse(text).map(|address| address.0))]
        address: String,
    },
    /// Make a member a voter, or a learner that is never promoted
    SetRole {
        name: String,
        #[arg(value_parser = ["voter", "learner"])]
        role: String,
    },
    /// Hand leadership to a voter
    TransferLeader { name: String },
    /// Keep the leader in a region, whenever a voter there is healthy
    PreferRegion {
        /// As given to those nodes with --region
        #[arg(required_unless_present = "none", value_parser = |text: &str| Name::parse(text).map(|name| name.0))]
        region: Option<String>,
        /// Let the leader be anywhere
        #[arg(long, conflicts_with = "region")]
        none: bool,
    },
    /// Have every member hash its state; fails unless all answer alike
    Verify,
    /// Seal the data key with the current cluster secret, so that the previous one can be dropped
    Reseal,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, consent, connection } = self;
        let admin = connection.admin()?;
        let change = async |name: &str, change: Value| {
            let path = ["admin", "cluster", "members", name];
            Progress::during("changing the member", admin.send(Method::PATCH, &path, &change)).await
        };
        match action {
            Action::Status => {
                let status = admin.get(&["admin", "cluster"]).await?;
                warn_of_differing_settings(&status);
                warn_of_slow_holders(&status);
                report.either(
                    &with_members(&status, &["cluster_id", "leader", "term", "preferred_region"], MEMBER),
                    &status,
                )
            }
            Action::Vitals => {
                let members = admin.list(&["admin", "cluster", "vitals"]).await?;
                report.either(&table::rows(&Vec::from_iter(members.iter().map(vitals)), VITALS), &members.into())
            }
            Action::Holders => {
                let holders = admin.get(&["admin", "cluster", "holders"]).await?;
                report.either(&table::rows(holders["items"].as_array().map_or(&[], Vec::as_slice), HOLDER), &holders)
            }
            Action::Remove { name } => {
                consent.ask(format_args!("Remove {name}? It stops, and can return only with an empty data folder."))?;
                Progress::during("removing the member", admin.delete(&["admin", "cluster", "members", &name])).await?;
                report.sentence(format_args!("Removed {name}."), &json!({ "removed": name }))
            }
            Action::SetAddress { name, address } => {
                consent.ask(format_args!("Have every member dial {name} at {address}?"))?;
                change(&name, json!({ "address": address })).await?;
                report.sentence(format_args!("{name} is at {address}."), &json!({ "name": name, "address": address }))
            }
            Action::SetRole { name, role } => {
                if role == "learner" {
                    consent.ask(format_args!("Take the vote from {name}? The cluster may survive fewer failures."))?;
                }
                change(&name, json!({ "role": role })).await?;
                report.sentence(format_args!("Set {name} to be a {role}."), &json!({ "name": name, "role": role }))
            }
            Action::TransferLeader { name } => {
                let request = json!({ "to": name });
                let transfer = admin.send(Method::POST, &["admin", "cluster", "transfer-leader"], &request);
                let reply = Progress::during("handing over", transfer).await?;
                report.sentence(format_args!("{} leads.", table::cell(&reply["leader"])), &reply)
            }
            Action::PreferRegion { region, .. } => {
                let status =
                    admin.send(Method::PATCH, &["admin", "cluster"], &json!({ "preferred_region": region })).await?;
                let votes_there = |member: &Value| member["role"] == "voter" && member["region"] == json!(region);
                match &region {
                    Some(region) if !members(&status).iter().any(votes_there) => {
                        console::complain("warning", format_args!("no voter is known to have --region {region}"));
                        report.sentence(format_args!("The leader will move to {region} once it has one."), &status)
                    }
                    Some(region) => report.sentence(format_args!("The leader will be kept in {region}."), &status),
                    None => report.sentence("The leader may be anywhere.", &status),
                }
            }
            Action::Verify => return verify(&admin, &report).await,
            Action::Reseal => {
                consent
                    .ask("Reseal with the current cluster secret? The previous one will no longer open the data.")?;
                Progress::during("resealing", admin.post(&["admin", "cluster", "reseal"])).await?;
                let sentence = "Resealed. Restart each node without --previous-secret-file, then take a new backup.";
                report.sentence(sentence, &json!({ "resealed": true }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

async fn verify(admin: &Admin, report: &Report) -> Outcome {
    let comparison = Progress::during("hashing", admin.post(&["admin", "cluster", "verify"])).await?;
    report.either(&with_members(&comparison, &["index", "matching"], &["name", "hash"]), &comparison)?;
    let silent = members(&comparison).iter().filter(|member| member["hash"].is_null());
    let silent: Vec<_> = silent.map(|member| table::cell(&member["name"])).collect();
    if !silent.is_empty() {
        console::complain("error", format_args!("no hash came from {}", silent.join(", ")));
        return Ok(ExitCode::FAILURE);
    }
    if comparison["matching"] == true { Ok(ExitCode::SUCCESS) } else { Err("the members' states differ".into()) }
}

fn vitals(member: &Value) -> Value {
    let mut row = member["vitals"].as_object().cloned().unwrap_or_default();
    row.insert("health".into(), member["vitals"]["health"]["status"].as_str().unwrap_or("silent").into());
    row.insert("name".into(), member["name"].clone());
    row.into()
}

fn warn_of_differing_settings(status: &Value) {
    for differing in status["differing_settings"].as_array().into_iter().flatten() {
        let groups: Vec<_> = differing["groups"].as_array().into_iter().flatten().map(table::cell).collect();
        let setting = table::cell(&differing["setting"]);
        console::complain("warning", format_args!("{setting} differs between members: {}", groups.join(" / ")));
    }
}

fn warn_of_slow_holders(status: &Value) {
    for holder in status["slow_holders"].as_array().into_iter().flatten() {
        let [member, client, name, address, state, delay_ms, at] =
            ["member", "client_id", "name", "address", "state", "last_delay_ms", "last_delay_at"]
                .map(|field| table::cell(&holder[field]));
        let who = format!("the holder {name} (client {client}, from {address}, on {member})");
        console::complain("warning", format_args!("{who} delayed revocations by {delay_ms} ms at {at}; it is {state}"));
    }
}

fn with_members(reply: &Value, fields: &[&str], columns: &[&str]) -> String {
    format!("{}\n\n{}", table::record(reply, fields), table::rows(members(reply), columns))
}

fn members(reply: &Value) -> &[Value] {
    reply["members"].as_array().map_or(&[], Vec::as_slice)
}
