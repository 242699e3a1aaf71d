//! The `plclink` command. It lives here to reach the library's insides, and is no part of its API.

mod bus;
