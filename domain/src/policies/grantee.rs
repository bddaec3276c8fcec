//! Whom a policy is for.

/// No user's id has a colon, so each kind has keys of its own in one table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grantee<'a> {
    /// Nobody, until a user follows it.
    Template,
    User(&'a str),
    Role(&'a str),
    Group(&'a str),
    /// The client's own tokens, and not those of the people who use it.
    Client(&'a str),
}

impl<'a> Grantee<'a> {
    pub fn parse(key: &'a str) -> Self {
        match key.split_once(':') {
            Some(("role", name)) => Self::Role(name),
            Some(("group", name)) => Self::Group(name),
            Some(("client", id)) => Self::Client(id),
            _ if key.is_empty() => Self::Template,
            _ => Self::User(key),
        }
    }

    /// How a record names it.
    pub fn key(self) -> String {
        match self {
            Self::Template => String::new(),
            Self::User(id) => id.to_owned(),
            Self::Role(name) => format!("role:{name}"),
            Self::Group(name) => format!("group:{}", plain_group(name)),
            Self::Client(id) => format!("client:{id}"),
        }
    }

    pub fn is_like(self, other: Grantee<'_>) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }
}

/// The form in which groups are compared. Keycloak writes them as paths.
pub fn plain_group(name: &str) -> &str {
    name.strip_prefix('/').unwrap_or(name)
}
