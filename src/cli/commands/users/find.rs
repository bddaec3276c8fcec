//! Finding the user whom an operator names.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use quorate_service::identity::MAX_LOOKUP;
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use crate::cli::admin::{Admin, Error};
use crate::cli::progress::Progress;

/// By id or address, or else by username. Neither an id nor a username has an at sign.
pub async fn user(admin: &Admin, tenant: &str, name: &str) -> Result<Value, Error> {
    match by_id_or_address(admin, tenant, name).await {
        Err(error) if error.is(StatusCode::NOT_FOUND) && !name.contains('@') => {
            by_username(admin, tenant, name).await?.ok_or(error)
        }
        found => found,
    }
}

/// The id, address and names of each, in order. It fails on the first who is not a user.
pub async fn all(admin: &Admin, tenant: &str, names: &[String]) -> Result<Vec<Value>, Box<dyn std::error::Error>> {
    let mut known = BTreeMap::new();
    for names in names.chunks(MAX_LOOKUP) {
        let found =
            match admin.send(Method::POST, &["tenants", tenant, "user-lookup"], &json!({ "users": names })).await {
                // A node of release 1 has no such route, and is asked for each below.
                Err(error) if error.is(StatusCode::NOT_FOUND) => break,
                found => found?,
            };
        let found = found["items"].as_array().into_iter().flatten();
        known.extend(found.filter_map(|user| Some((user["given"].as_str()?.to_owned(), user.clone()))));
    }
    let mut users = Vec::new();
    for name in names {
        users.push(match known.get(name) {
            Some(known) => known.clone(),
            None => user(admin, tenant, name).await.map_err(|error| format!("{name}: {error}"))?,
        });
    }
    Ok(users)
}

pub async fn user_id(admin: &Admin, tenant: &str, name: &str) -> Result<String, Error> {
    user(admin, tenant, name).await.map(|user| id_of(&user))
}

pub async fn by_id_or_address(admin: &Admin, tenant: &str, name: &str) -> Result<Value, Error> {
    if !name.contains('@') {
        return admin.get(&["tenants", tenant, "users", name]).await;
    }
    let found = admin.search(&["tenants", tenant, "users"], &[("email", name.to_owned())], 1).await?.pop();
    found.ok_or_else(|| Error::NoUser { tenant: tenant.to_owned(), address: name.to_owned() })
}

/// As a path has it, even if it is a number.
pub fn id_of(user: &Value) -> String {
    user["id"].as_str().map_or_else(|| user["id"].to_string(), str::to_owned)
}

async fn by_username(admin: &Admin, tenant: &str, name: &str) -> Result<Option<Value>, Error> {
    let path = ["tenants", tenant, "users"];
    match admin.search(&path, &[("username", name.to_owned())], 1).await {
        Err(error) if error.is(StatusCode::BAD_REQUEST) => {
            Progress::during("searching", in_list(admin, &path, name)).await
        }
        found => found.map(|mut users| users.pop()),
    }
}

/// A node of release 1 has no filter for a username.
async fn in_list(admin: &Admin, path: &[&str], name: &str) -> Result<Option<Value>, Error> {
    // Beyond ASCII, two names that differ only in case can be two users'.
    let has_it = |user: &Value| user["username"].as_str().is_some_and(|own| own.eq_ignore_ascii_case(name.trim()));
    let mut found = None;
    let look = |users: Vec<Value>, _: &Value| {
        found = users.into_iter().find(has_it);
        if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    admin.walk(path, &[], usize::MAX, look).await?;
    Ok(found)
}
