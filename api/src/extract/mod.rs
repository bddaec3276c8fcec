//! Reading requests. Each extractor refuses with a [`Problem`](crate::problem::Problem) that names the cause.

mod body;
mod credentials;
mod params;
mod people;

pub(crate) use body::{JsonBody, RawBody, check_depth, parse_json};
pub(crate) use credentials::{
    BearerToken, Client, Operator, OwnPage, ServiceCaller, Super, basic, bearer, calling_service,
};
pub(crate) use params::{Form, Params, Path, Query};
pub(crate) use people::{Admin, ForeignOrigin, Holder, NamedTenant, OwnAdmin, SuperOnly, Visitor};
