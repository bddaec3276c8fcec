//! Users: their passwords, second factors and accounts, signing in, federation and impersonation.

mod account;
mod backend;
mod durability;
mod impersonation;
mod import;
mod links;
mod onboarding;
mod otp;
mod passwords;
mod providers;
mod sign_in;
mod spellings;
mod users;
