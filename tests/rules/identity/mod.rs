//! Users: their passwords, second factors and accounts, signing in, federation and impersonation.

mod account;
mod backend;
mod bad_input;
mod impersonation;
mod import;
mod links;
mod onboarding;
mod otp;
mod passwords;
mod providers;
mod registration;
mod sign_in;
mod spellings;
mod upstream_options;
mod users;
