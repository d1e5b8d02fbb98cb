// Constants that the native routes and the client share. The client runs in browsers, so this file imports nothing.

/** The name of a failed stream's last event. Not `error`, because EventSource uses that for connection errors. */
export const failureEvent = "failure";

/** The path segment that stands for the ensemble named in `?name=`, since `.` and `..` cannot be path segments. */
export const nameInQuery = "-";
