//! OpenID Connect: the code flow, its pages, ID tokens and logout.

mod account;
mod backchannel;
mod code_flow;
mod gateway;
mod id_tokens;
mod logout;
mod pages;
mod passkeys;
mod prompts;
mod redirects;
mod renewal;
mod requests;
mod second_factors;
mod shared_sign_in;
mod sign_up;
mod single_sign_on;
mod upstream_logout;
mod upstream_sign_in;
