//! OpenID Connect: the code flow, its pages, ID tokens and logout.

mod code_flow;
mod id_tokens;
mod logout;
mod pages;
mod prompts;
mod redirects;
mod shared_sign_in;
mod single_sign_on;
mod upstream_logout;
mod upstream_sign_in;
