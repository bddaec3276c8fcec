//! Operators: their accounts, logins, sessions and API tokens.

mod api_tokens;
mod configuration;
mod console;
mod login_throttle;
mod operator_sessions;
mod operators;
