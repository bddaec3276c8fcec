//! Storing users who have been read and checked: telling who is there already, and sending the rest in batches.

use std::collections::{HashMap, HashSet};

use quorate_service::identity::MAX_IMPORT;
use quorate_service::spelling;
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use crate::cli::admin::{self, Admin};
use crate::cli::console;
use crate::cli::progress::Progress;

/// A user as the API takes them.
pub struct Record {
    /// Among the file's users, from 1.
    pub number: usize,
    /// How a message names them, such as `line 7 (ada@example.com)`.
    pub label: String,
    pub user: Value,
}

/// The ids and names of some users, each with a word for who has it.
#[derive(Default)]
pub struct Directory {
    ids: HashSet<String>,
    names: HashMap<String, String>,
}

pub enum Standing {
    New,
    /// The directory has them, under this id.
    Known(String),
    /// The id is in the directory, but with none of these names.
    Renamed(String),
    /// Another user has this name.
    Taken(String),
}

/// A batch that was not stored, unless its error leaves that in doubt. Those before it were.
pub struct Stopped {
    /// How many of the file's users come before it.
    pub after: usize,
    pub message: String,
}

impl Directory {
    pub async fn of_tenant(admin: &Admin, tenant: &str) -> Result<Self, admin::Error> {
        let mut directory = Self::default();
        let users = Progress::during("listing", admin.list(&["tenants", tenant, "users"])).await?;
        users.iter().for_each(|user| directory.add(user));
        Ok(directory)
    }

    pub fn add(&mut self, user: &Value) {
        let id = id_of(user);
        self.names.extend(names_of(user).map(|name| (spelling(name), id.clone().unwrap_or_default())));
        self.ids.extend(id);
    }

    /// A user is known by their id, or if the file gives none, by their address or else their username.
    pub fn standing(&self, user: &Value) -> Standing {
        let holder = |name: &str| self.names.get(&spelling(name));
        let known = match id_of(user) {
            Some(id) if !self.ids.contains(&id) => None,
            Some(id) if names_of(user).any(|name| holder(name) == Some(&id)) => Some(Standing::Known(id)),
            Some(id) => Some(Standing::Renamed(id)),
            None => names_of(user).next().and_then(holder).cloned().map(Standing::Known),
        };
        let taken = || names_of(user).find(|name| holder(name).is_some()).map(|name| Standing::Taken(name.to_owned()));
        known.or_else(taken).unwrap_or(Standing::New)
    }
}

pub fn id_of(user: &Value) -> Option<String> {
    user["id"].as_str().map(str::to_owned).or_else(|| Some(user["id"].as_u64()?.to_string()))
}

fn names_of(user: &Value) -> impl Iterator<Item = &str> {
    ["email", "username"].into_iter().filter_map(|field| user[field].as_str())
}

/// Each batch is all or none. One that is too large for the node is halved.
pub async fn send(admin: &Admin, tenant: &str, records: &[Record], total: usize) -> Result<(), Stopped> {
    let path = ["tenants", tenant, "users", "import"];
    let (mut rest, mut size) = (records, MAX_IMPORT);
    while let batch @ ([first, .., last] | [first @ last]) = &rest[..size.min(rest.len())] {
        let request = json!({ "users": batch.iter().map(|record| &record.user).collect::<Vec<_>>() });
        match Progress::during("importing", admin.send(Method::POST, &path, &request)).await {
            Ok(_) => rest = &rest[batch.len()..],
            Err(error) if batch.len() > 1 && is_too_large(admin, &path, &request, &error).await => {
                size = batch.len() / 2;
                continue;
            }
            Err(error) => {
                let whose = culprit(batch, &error).map(|record| format!("{}: ", record.label)).unwrap_or_default();
                let message = format!("in the batch of users {} to {}: {whose}{error}", first.number, last.number);
                return Err(Stopped { after: first.number - 1, message });
            }
        }
        if records.len() > batch.len() {
            console::show(&format!("imported {} of {total}\n", last.number));
        }
    }
    Ok(())
}

async fn is_too_large(admin: &Admin, path: &[&str], request: &Value, error: &admin::Error) -> bool {
    let is_read = async |bytes: usize| {
        let empty = json!({ "users": [], "padding": " ".repeat(bytes) });
        admin.send(Method::POST, path, &empty).await.is_err_and(|error| error.is(StatusCode::BAD_REQUEST))
    };
    match error {
        admin::Error::Refused { status, .. } | admin::Error::Foreign { status, .. } => {
            *status == StatusCode::PAYLOAD_TOO_LARGE
        }
        // A node hangs up on a body that is far too long. Whether this one was shows on one that would store nothing.
        admin::Error::NoAnswer { .. } => !is_read(request.to_string().len()).await && is_read(0).await,
        _ => false,
    }
}

/// The record that a refusal is about, which it names by position, id or name.
fn culprit<'r>(batch: &'r [Record], error: &admin::Error) -> Option<&'r Record> {
    let admin::Error::Refused { detail, .. } = error else { return None };
    if let Some((at, _)) = detail.strip_prefix("users[").and_then(|rest| rest.split_once(']')) {
        return batch.get(at.parse::<usize>().ok()?);
    }
    let is_quoted = |name: &str| detail.starts_with(&format!("{:?}", name.trim()));
    let is_named = |user: &Value| id_of(user).is_some_and(|id| is_quoted(&id)) || names_of(user).any(is_quoted);
    batch.iter().find(|record| batch.len() == 1 || is_named(&record.user))
}
