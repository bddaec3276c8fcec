//! Finding the user whom an operator names.

use std::ops::ControlFlow;

use reqwest::StatusCode;
use serde_json::Value;

use crate::cli::admin::{Admin, Error};
use crate::cli::progress::Progress;

/// By id or address, or else by username. Neither an id nor a username has an at sign.
pub async fn user(admin: &Admin, tenant: &str, name: &str) -> Result<Value, Error> {
    match by_id_or_address(admin, tenant, name).await {
        Err(error) if error.is(StatusCode::NOT_FOUND) && !name.contains('@') => {
            Progress::during("searching", by_username(admin, tenant, name)).await?.ok_or(error)
        }
        found => found,
    }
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

/// The API has no filter for it, so this reads the list.
async fn by_username(admin: &Admin, tenant: &str, name: &str) -> Result<Option<Value>, Error> {
    // Beyond ASCII, two names that differ only in case can be two users'.
    let has_it = |user: &Value| user["username"].as_str().is_some_and(|own| own.eq_ignore_ascii_case(name.trim()));
    let mut found = None;
    let look = |users: Vec<Value>, _: &Value| {
        found = users.into_iter().find(has_it);
        if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    admin.walk(&["tenants", tenant, "users"], &[], usize::MAX, look).await?;
    Ok(found)
}
