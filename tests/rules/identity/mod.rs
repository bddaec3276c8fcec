//! Users: their passwords, second factors and accounts, signing in, federation and impersonation.

mod account;
mod backend;
mod bad_input;
mod impersonation;
mod import;
mod last_admin;
mod links;
mod onboarding;
mod other_names;
mod otp;
mod passwords;
mod presets;
mod providers;
mod registration;
mod sign_in;
mod spellings;
mod upstream_changes;
mod upstream_claims;
mod upstream_keys;
mod upstream_options;
mod upstream_quirks;
mod user_search;
mod users;
