//! Problems, scopes and times as a person would say them. The API's own messages are for operators and programmers.

use axum::http::StatusCode;

use crate::problem::Problem;

/// What happened, and what to do.
pub(super) struct Alert {
    pub text: String,
    /// For the developer of the application, whose mistake it is.
    pub detail: Option<String>,
}

pub(super) fn alert(problem: &Problem) -> Alert {
    let text = match problem.code() {
        _ if problem.status == StatusCode::TOO_MANY_REQUESTS => {
            let wait = counted(problem.retry_after_s, "second");
            return Alert { text: format!("There have been too many tries. Try again in {wait}."), detail: None };
        }
        "outcome_unknown" => "We could not tell whether that went through. It is safe to try again in a moment.",
        "upstream_unavailable" => {
            "The service that checks your sign-in did not answer properly. Try again in a moment."
        }
        "upgrade_pending" => "That cannot be done while this service is being updated. Try again later.",
        _ if problem.status.is_server_error() => "Something went wrong on our side. Try again in a moment.",
        "locked" => "This account is locked. Ask your administrator to unlock it.",
        "tenant_suspended" => "Your organisation is suspended. Ask your administrator.",
        "client_disabled" => "This application has been switched off. Ask your administrator.",
        "quota_exceeded" | "too_many" => {
            "A limit has been reached. Remove what you no longer use, or ask your administrator."
        }
        "invalid_otp" => "That code is wrong, or has been used. Wait for your app to show a new one, and try again.",
        "otp_required" => "Enter a code to go on.",
        "second_factor_required" => {
            "This sign-in needs a second step that your account does not have. Ask your administrator."
        }
        "already_exists" if problem.detail.contains("passkey") => "That passkey has been added already.",
        "already_exists" => "There is an account with this address already. Sign in to it instead.",
        "stale_form" => "This page had been open for too long, or the browser does not keep cookies.",
        "invalid_ticket" | "invalid_request_uri" if !problem.detail.contains("device") => {
            "This sign-in has expired, has been used, or began in another browser."
        }
        "expired_form" => "That page had been open for too long, so nothing was changed. Try again.",
        "other_account" => {
            "Someone else has signed in since you opened that page, so nothing was changed. This is their account."
        }
        "invalid_link" => "It has been used, has expired, or was not copied whole.",
        "invalid_grant" => "The sign-in could not be completed. Start it again.",
        "mail_not_configured" => "This service cannot send mail. Ask your administrator.",
        "wrong_state" if problem.detail.contains("required") => {
            "You must keep one second step. Add another before you remove this one."
        }
        "wrong_state" => "That has been done already.",
        "not_found" if problem.detail.contains("tenant") => {
            "There is no such organisation here. Check the link that you were given."
        }
        "invalid_request" if problem.detail.starts_with("email:") => {
            "Enter your whole address, such as ada@example.com."
        }
        "invalid_request" if problem.detail.starts_with("name:") => "Enter a name, of one line and not too long.",
        "invalid_request" if problem.detail.starts_with("a password must") => {
            "Choose a password of at least 8 characters, and of no more than a few lines."
        }
        "invalid_request" if is_the_applications_fault(&problem.detail) => {
            let text = "The application that sent you here is not set up properly. Tell whoever looks after it.";
            return Alert { text: text.to_owned(), detail: Some(sentence(&problem.detail)) };
        }
        _ => return Alert { text: sentence(&problem.detail), detail: None },
    };
    Alert { text: text.to_owned(), detail: None }
}

/// Whether waiting may help.
pub(super) fn passes(problem: &Problem) -> bool {
    matches!(problem.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS)
}

/// What a client may do with a scope. `sees_roles` says that it has been said to see groups already.
pub(super) fn scope(name: &str, sees_roles: &bool) -> Option<String> {
    let text = match name {
        "openid" => return None,
        "profile" if *sees_roles => "See your name and username",
        "profile" => "See your name and username, and your groups",
        "groups" => "See your groups",
        "roles" => "See your roles and permissions",
        "email" => "See your email address",
        "offline_access" => "Keep access while you are away",
        _ => return Some(format!("Use the scope “{name}”")),
    };
    Some(text.to_owned())
}

/// A page knows no time zone, so it says how long ago.
pub(super) fn ago(seconds: &u64) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let unit = units.into_iter().find(|(length, _)| seconds >= length);
    unit.map_or_else(|| "just now".to_owned(), |(length, name)| format!("{} ago", counted(seconds / length, name)))
}

/// Of a time in RFC 3339.
pub(super) fn date(time: &str) -> &str {
    time.split('T').next().unwrap_or(time)
}

fn counted(number: u64, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

/// Such a message names a parameter.
fn is_the_applications_fault(detail: &str) -> bool {
    detail.starts_with("the application") || detail.contains('_') || detail.contains("parameter")
}

fn sentence(detail: &str) -> String {
    let clauses = detail.trim_end_matches('.').split("; ").map(|clause| {
        let mut characters = clause.chars();
        characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect::<String>()
    });
    clauses.collect::<Vec<_>>().join(" ")
}
