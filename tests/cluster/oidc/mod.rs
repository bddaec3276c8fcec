//! OpenID Connect across nodes: the code flow, its pages and logout.

mod backchannel;
mod code_flow;
mod gateway;
mod logout;
mod pages;
mod single_sign_on;
mod upstream_logout;
mod upstream_sign_in;
