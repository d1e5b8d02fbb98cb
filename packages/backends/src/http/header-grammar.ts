/** Headers are checked before they are sent, because an HTTP client's own error would quote the value, key included. */
export const headerName = /^[\w!#$%&'*+.^`|~-]+$/;
export const headerValue = /^[\t -~]*$/;
