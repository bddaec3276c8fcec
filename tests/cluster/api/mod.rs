//! The edges: gRPC, cookies, bad requests, overload, and the dialects of other products.

mod bad_requests;
mod compat;
mod cookies;
mod grpc;
mod overload;
