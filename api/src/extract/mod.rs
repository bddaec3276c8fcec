//! Reading requests. Each extractor refuses with a [`Problem`](crate::problem::Problem) that names the cause.

mod body;
mod credentials;
mod params;
mod people;
mod tab;
mod token;

pub(crate) use body::{JsonBody, OptionalJson, RawBody, check_depth, parse_json};
pub(crate) use credentials::{
    BackupTaker, Client, LastKnown, Operator, OwnPage, ServiceCaller, Super, basic, calling_service,
};
pub(crate) use params::{Form, Params, Path, Query};
pub(crate) use people::{Admin, Bearer, ForeignOrigin, NamedTenant, OwnAdmin, SuperOnly, Visitor};
pub(crate) use token::{BearerToken, PresentedToken, dpop_proof};
