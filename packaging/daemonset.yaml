# Records every node's disks into /var/lib/blkheat-archive on that node, and serves metrics on port 9477.
# Build the image from Containerfile, and put its name below.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: blkheat
spec:
  selector:
    matchLabels: {app: blkheat}
  template:
    metadata:
      labels: {app: blkheat}
    spec:
      # Paths are given as the node sees them, by the mount table of its first process.
      hostPID: true
      automountServiceAccountToken: false
      tolerations:
        - operator: Exists
      containers:
        - name: blkheat
          image: blkheat:0.1.0
          args: [record, --out, /archive, --retain, 30d, --max-size, 10G, --metrics, "0.0.0.0:9477"]
          env:
            - name: BLKHEAT_HOST
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            # Every metric gets this as its label `node`.
            - name: BLKHEAT_NODE
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            # `kubectl exec ... -- /blkheat why` asks the recorder through a socket there.
            - {name: BLKHEAT_RUN_DIR, value: /sockets}
          ports:
            - {name: metrics, containerPort: 9477}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON]
          resources:
            requests: {cpu: 20m, memory: 128Mi}
            # The probe's tables count as the container's memory.
            limits: {cpu: "1", memory: 384Mi}
          volumeMounts:
            - {name: archive, mountPath: /archive}
            - {name: sockets, mountPath: /sockets}
            # Without the node's whole tree, tenants have numbers in place of names.
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            # The kubelet's links to the logs name pods and containers. The logs themselves are not in this folder.
            - {name: log-links, mountPath: /var/log/containers, readOnly: true}
      volumes:
        - name: log-links
          hostPath: {path: /var/log/containers, type: DirectoryOrCreate}
        - name: archive
          hostPath: {path: /var/lib/blkheat-archive, type: DirectoryOrCreate}
        - name: sockets
          emptyDir: {}
        - name: cgroups
          hostPath: {path: /sys/fs/cgroup, type: Directory}
