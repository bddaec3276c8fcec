//! Tenants, their users, and signing in with an application's own form.

mod account;
mod authenticator;
mod bad_input;
mod built_in_client;
pub mod calls;
mod cookies;
mod durability;
mod impersonation;
mod import;
mod isolation;
mod limits;
pub mod mail;
mod onboarding;
mod otp;
mod passwords;
mod registration;
mod secrets;
mod sign_in;
mod tenant_keys;
mod tenants;
mod users;

use quorate_harness::Blueprint;

fn one_node() -> Blueprint {
    with_mail_and_no_limits(crate::one_node())
}

fn three_nodes() -> Blueprint {
    with_mail_and_no_limits(crate::three_nodes())
}

fn with_mail_and_no_limits(blueprint: Blueprint) -> Blueprint {
    let blueprint = blueprint.switch("--print-mail").switch("--onboarding");
    blueprint.flag("--sign-in-limit", 0).flag("--callback-limit", 0).flag("--request-limit", 0)
}
