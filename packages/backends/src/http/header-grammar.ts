/** Headers are checked before they are sent, since a client's own error would quote the value, key and all. */
export const headerName = /^[\w!#$%&'*+.^`|~-]+$/;
export const headerValue = /^[\t -~]*$/;
