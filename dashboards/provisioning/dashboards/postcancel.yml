apiVersion: 1
providers:
  - name: postcancel
    type: file
    options:
      path: /etc/postcancel/dashboards
