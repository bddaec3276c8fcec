//! The edges: gRPC, OpenAPI, cookies and CORS, bad requests, and the dialects of other products.

mod bad_requests;
mod compat;
mod cookies;
mod cors;
mod entity_tags;
mod grpc;
mod openapi;
