//! Where a bucket's credentials come from. Left to itself the library falls back on the machine's metadata service, so
//! it is given exactly one source, or an operator is told that there is none.

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};

use super::BucketOptions;

const KEY_ID: &str = "AWS_ACCESS_KEY_ID";
const SECRET_KEY: &str = "AWS_SECRET_ACCESS_KEY";
const SESSION_TOKEN: &str = "AWS_SESSION_TOKEN";
const IDENTITY_FILE: &str = "AWS_WEB_IDENTITY_TOKEN_FILE";
const ROLE: &str = "AWS_ROLE_ARN";
const ROLE_SESSION: &str = "AWS_ROLE_SESSION_NAME";
const STS: &str = "AWS_ENDPOINT_URL_STS";
const RELATIVE_URI: &str = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI";
const FULL_URI: &str = "AWS_CONTAINER_CREDENTIALS_FULL_URI";
const AUTHORIZATION_FILE: &str = "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE";
const METADATA: &str = "AWS_EC2_METADATA_SERVICE_ENDPOINT";

/// Every variable that is read.
pub const CREDENTIAL_VARIABLES: [&str; 13] = [
    KEY_ID,
    SECRET_KEY,
    SESSION_TOKEN,
    IDENTITY_FILE,
    ROLE,
    ROLE_SESSION,
    STS,
    RELATIVE_URI,
    FULL_URI,
    AUTHORIZATION_FILE,
    METADATA,
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
];

type Variables = &'static [(&'static str, Key)];

/// What each source needs and what it may have, in the order of Amazon's own libraries.
const SOURCES: [(Variables, Variables); 4] = [
    (&[(KEY_ID, Key::AccessKeyId), (SECRET_KEY, Key::SecretAccessKey)], &[(SESSION_TOKEN, Key::Token)]),
    (
        &[(IDENTITY_FILE, Key::WebIdentityTokenFile), (ROLE, Key::RoleArn)],
        &[(ROLE_SESSION, Key::RoleSessionName), (STS, Key::StsEndpoint)],
    ),
    (&[(RELATIVE_URI, Key::ContainerCredentialsRelativeUri)], &[]),
    (&[(FULL_URI, Key::ContainerCredentialsFullUri), (AUTHORIZATION_FILE, Key::ContainerAuthorizationTokenFile)], &[]),
];

pub(super) fn add(mut builder: AmazonS3Builder, options: &BucketOptions) -> Result<AmazonS3Builder, String> {
    let value = |name: &str| options.variables.get(name).map(|value| value.expose().trim()).filter(|it| !it.is_empty());
    let source = SOURCES.into_iter().find(|(needed, _)| needed.iter().any(|(name, _)| value(name).is_some()));
    let (needed, optional) = source.or(options.instance_role.then_some((&[], &[]))).ok_or_else(|| {
        format!(
            "there are no credentials for the bucket: set {KEY_ID} and {SECRET_KEY}, or the variables of a web \
            identity or a container's role, or allow the machine's own role with --backup-s3-instance-role"
        )
    })?;
    if needed.iter().any(|(name, _)| value(name).is_none()) {
        return Err(format!("{} go together", needed.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(" and ")));
    }
    for &(name, key) in needed.iter().chain(optional).chain(&[(METADATA, Key::MetadataEndpoint)]) {
        let Some(value) = value(name) else { continue };
        // They go in headers.
        if [KEY_ID, SESSION_TOKEN].contains(&name) && !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!("{name} must be one word of printable ASCII"));
        }
        if name == STS && !value.starts_with("https://") {
            return Err(format!("{name} must be an https URL"));
        }
        builder = builder.with_config(key, value);
    }
    Ok(builder)
}
