//! OpenID Connect: the code flow, its pages, ID tokens and logout.

mod backchannel;
mod code_flow;
mod gateway;
mod id_tokens;
mod logout;
mod pages;
mod prompts;
mod redirects;
mod renewal;
mod requests;
mod shared_sign_in;
mod single_sign_on;
mod upstream_logout;
mod upstream_sign_in;
